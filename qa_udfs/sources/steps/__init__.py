"""The steps that several sources share."""
