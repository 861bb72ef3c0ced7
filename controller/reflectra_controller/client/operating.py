"""The client's calls for health, backup and restore."""

from contextlib import suppress
from pathlib import Path

from reflectra_controller.client.connection import Connection, Json
from reflectra_controller.errors import ServiceError

_JSON, _SQLITE = "application/json", "application/vnd.sqlite3"


class MaintenanceCalls:
    _line: Connection

    def health(self) -> Json:
        """`failing` lists the parts that are not fit, and is empty when all is well."""
        with self._line.transfer("GET", "/health", _JSON, also=503) as answer:
            answer.read()
            with suppress(ValueError, KeyError, TypeError):
                return {"failing": answer.json()["failing"]}
        raise ServiceError(f"{self._line.url} gave no word of its health", answer.status_code)

    def backup(self, path: str | Path) -> Path:
        """Write the whole store to a file, which is replaced only once all of it has come."""
        from reflectra_controller.backup_file import check_destination, fails_checksum, is_sqlite
        from reflectra_controller.drafts import draft_in, move_into_place
        from reflectra_synthesis.errors import InputError

        try:
            check_destination(path := Path(path))
        except InputError as error:
            raise ServiceError(str(error), 422) from None
        with draft_in(path.resolve().parent) as draft:
            with self._line.transfer("GET", "/backup", _SQLITE) as answer, draft.open("xb") as file:
                file.writelines(answer.iter_bytes())
            if not is_sqlite(draft) or fails_checksum(draft):
                raise ServiceError(f"the backup from {self._line.url} arrived damaged: try again")
            move_into_place(draft, path.resolve())
        return path

    def restore(self, path: str | Path) -> Json:
        """Replace the store with a backup. `replaced` names the file that keeps the old one."""
        if not Path(path).is_file():
            raise ServiceError(f"{path}: there is no such file", 422)
        if Path(f"{path}-wal").exists():
            raise ServiceError(f"{path} is a store in use, and not a backup of one", 422)
        with (
            Path(path).open("rb") as file,
            self._line.transfer("POST", "/restore", _JSON, file) as answer,
        ):
            answer.read()
            return dict(answer.json())
