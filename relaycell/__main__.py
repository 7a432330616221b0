from cellcore.host.entry import enter


def main() -> None:
    enter("relaycell.commands.main")


def enb() -> None:
    enter("relaycell.commands.enb")


if __name__ == "__main__":
    main()
