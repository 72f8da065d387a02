"""Run the command as ``python -m atc_mdao``."""

from atc_mdao.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
