"""The HTML report. It is made from Findings, whose size does not depend on the table's."""
