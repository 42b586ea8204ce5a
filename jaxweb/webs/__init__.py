"""Who eats whom: food webs, their generators and their structure."""
