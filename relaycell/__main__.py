from relaycell.commands.main import main

main()
