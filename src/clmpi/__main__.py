import sys

from clmpi.cli.main import main

sys.exit(main())
