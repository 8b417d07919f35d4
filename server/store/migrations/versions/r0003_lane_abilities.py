"""The abilities that a lane's tasks need of a worker."""

import sqlalchemy as sa
from alembic import op

# Alembic loads this file by its path, so a relative import would fail.
from sisifo.protocol.formats.problem import peek_problem

revision = "0003"
down_revision = "0002"

_UNSOLVED = sa.text("SELECT id, lane, problem FROM tasks WHERE state != 'done'")
_SPLIT = sa.text(
    "INSERT INTO lanes (job, names_model, memory_kb, version, attachments, abilities) "
    "SELECT job, names_model, memory_kb, version, attachments, :abilities "
    "FROM lanes WHERE id = :lane RETURNING id"
)
_MOVE = sa.text("UPDATE tasks SET lane = :lane WHERE id = :task")


def upgrade() -> None:
    """Add the column, and move the unsolved tasks that need an ability to lanes of their own."""
    op.add_column("lanes", sa.Column("abilities", sa.Text, nullable=False, server_default=""))
    connection = op.get_bind()
    moving: dict[tuple[int, str], list[int]] = {}
    for task, lane, problem in connection.execute(_UNSOLVED.execution_options(yield_per=100)):
        if abilities := peek_problem(problem).abilities:
            moving.setdefault((lane, abilities), []).append(task)
    for (lane, abilities), ids in moving.items():
        new = connection.scalar(_SPLIT, {"lane": lane, "abilities": abilities})
        connection.execute(_MOVE, [{"lane": new, "task": task} for task in ids])
