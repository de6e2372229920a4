"""The number of repairs that a unit had had when a limit was found."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    whole = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
    op.add_column("limits", sa.Column("repairs", whole, nullable=False, server_default="0"))
