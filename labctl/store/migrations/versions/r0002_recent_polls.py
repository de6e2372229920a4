"""A table for the polls that are not yet filed under their runs."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "recent",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("polls", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("id", name="recent_pk"),
    )
