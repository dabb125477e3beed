from wuuct.cli.app import main

main()
