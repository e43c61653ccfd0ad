"""The name by which a survey's pipeline.json imports its stage, in every release."""

from pdal_optd.workflow.replay import replay

__all__ = ["replay"]
