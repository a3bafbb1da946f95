"""Users' own estimators and harvest rules, as plain functions of one realisation."""
