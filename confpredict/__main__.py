"""`python -m confpredict`: a summary and prediction intervals for Engel's food budgets."""

from . import conformal, load_dataset

if __name__ == "__main__":
    fit = conformal("log(foodexp) ~ log(income)", load_dataset("engel"))
    print(fit.summary())
    incomes = [500, 1000, 2000]
    ends = fit.intervals({"income": incomes}, back_transform=True)
    ends.insert(0, "income", incomes)
    print("\n90% prediction intervals for a new household's food expenditure, in francs:\n")
    print(ends.round(1).to_string(index=False))
