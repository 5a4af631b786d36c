"""The HTML report. It is made from a Findings, whose size does not depend on the table's."""
