"""`python -m crankscope`."""

from crankscope.cli.main import main

raise SystemExit(main())
