"""A file for each verb that changes, copies or describes a model."""
