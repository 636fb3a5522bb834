from syncomp.cli import main

main()
