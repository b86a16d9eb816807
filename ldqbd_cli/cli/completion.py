"""The command ``ldqbd completion``."""

import click

from ldqbd_cli.cli.output import emit_text


@click.command()
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"], case_sensitive=False))
def completion(shell: str) -> int:
    """Print the script that makes a shell complete commands and options.

    \b
    Example, for ~/.bashrc:
      eval "$(ldqbd completion bash)"
    """
    from click.shell_completion import get_completion_class

    script, root = get_completion_class(shell), click.get_current_context().find_root().command
    assert script is not None
    return emit_text(script(root, {}, "ldqbd", "_LDQBD_COMPLETE").source(), None)
