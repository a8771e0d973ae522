from actinbundle.cli.main import main

main()
