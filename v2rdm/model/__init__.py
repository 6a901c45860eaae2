"""The data that flow through the pipeline, each validated once."""
