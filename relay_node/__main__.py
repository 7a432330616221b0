from cellcore.host.entry import enter


def main() -> None:
    enter("relay_node.command")


if __name__ == "__main__":
    main()
