from netfilter.cli import main

main()
