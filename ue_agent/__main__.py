from cellcore.host.entry import enter


def main() -> None:
    enter("ue_agent.command")


if __name__ == "__main__":
    main()
