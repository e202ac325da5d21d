"""`python -m jaxsched` is the `jaxsched` command."""

from jaxsched.cli import main

if __name__ == "__main__":
    main()
