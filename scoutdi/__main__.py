from scoutdi.cli import main

main()
