"""The paper's experiments, and work that is spread over processes or a cluster."""
