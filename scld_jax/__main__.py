"""`python -m scld_jax` is `scld`."""

from scld_jax.cli import main

if __name__ == "__main__":
    main()
