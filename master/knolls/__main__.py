from knolls.cli.main import main

main()
