from sehlab.cli import main

main()
