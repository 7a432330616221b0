"""The model of a result, and an allocation's rates and audit in that form."""
