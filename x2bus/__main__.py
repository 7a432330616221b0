from cellcore.host.entry import enter


def main() -> None:
    enter("x2bus.command")


if __name__ == "__main__":
    main()
