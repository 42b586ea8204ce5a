from jaxweb.cli.app import main

main()
