"""Adapters that put other libraries' estimators and results behind one interface."""
