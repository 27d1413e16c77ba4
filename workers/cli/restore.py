"""`cotree restore`: live state from a backup."""

from typing import Annotated

from typer import Argument, Option

from workers.cli import options
from workers.cli.cluster import ArchiveFlag, live_state, open_archive
from workers.cli.console import say


def restore(
    backup: Annotated[str, Argument(metavar="BACKUP", help="The --out of `cotree backup`.")],
    *,
    archive: ArchiveFlag = None,
    redis: options.Redis = None,
    overwrite: Annotated[
        bool,
        Option(
            "--overwrite", help="Even the networks that were started afresh or forgotten since."
        ),
    ] = False,
) -> None:
    """Bring live networks back from a backup. A state that is newer than the backup's is kept.

    Workers may keep running. They go over what Kafka still holds from after the backup.
    """
    import tempfile

    from schemas.live.archive import Archive
    from workers.library.wording import warn
    from workers.live.backups import restore_from

    source = Archive(backup)
    source.check(must_exist=True)
    with (
        tempfile.TemporaryDirectory(prefix="cotree-") as scratch,
        live_state(redis, open_archive(archive)) as live_store,
    ):
        live_store.archive = live_store.archive or Archive(scratch)
        restored, replaced = restore_from(source, live_store, overwrite)
    for name in replaced:
        warn(f"{name} has been started afresh or forgotten since; add --overwrite to go back", ())
    say(f"Restored {', '.join(restored) or 'no network'}.")
