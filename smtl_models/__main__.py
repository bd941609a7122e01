"""``python -m smtl_models`` is the ``smtl`` command."""

from smtl_models.cli import main

if __name__ == "__main__":
    main()
