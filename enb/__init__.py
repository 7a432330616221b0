"""The eNB: it registers nodes, stands in for the air, and records and audits each epoch."""
