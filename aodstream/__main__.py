from aodstream.cli.main import main

main()
