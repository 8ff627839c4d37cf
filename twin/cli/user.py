"""`twin user`."""

from pathlib import Path
from typing import Annotated, Literal

from cyclopts import App, Parameter

from twin.cli.display import printable

app = App(name="user", help="Add, list and remove the people who may use the console and the API.")
UsersFile = Annotated[Path, Parameter(help="The users file, which http.users_file names.")]


@app.command
def add(name: str, /, *, role: Literal["viewer", "operator"], file: UsersFile) -> None:
    """Add a user, and print their token.

    Parameters
    ----------
    name
        As the audit trail will show it.
    role
        A viewer may only look. An operator may also decide, stop, report incidents and try what-ifs.
    """
    from connectors.users import add_user

    token = add_user(file, name, role)
    print(f"Added {printable(name)} as {role}. The token is not kept, so note it now:\n{token}")


@app.command
def remove(name: str, /, *, file: UsersFile) -> None:
    """Remove a user. A running twin refuses their token from the next request on."""
    from connectors.users import remove_user

    remove_user(file, name)
    print(f"Removed {printable(name)}.")


@app.command(name="list")
def list_users(*, file: UsersFile) -> None:
    """Print each user's role and name."""
    from connectors.users import read_users

    for user in read_users(file):
        print(f"{user.role:<9} {printable(user.name)}")
