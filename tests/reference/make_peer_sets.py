"""Write peer_sets.csv from MAPIE 1.6.0: a split's sets, around one fitted classifier.

Run `python tests/reference/make_peer_sets.py` with the `benchmarks` extra installed.
"""

from pathlib import Path

import pandas as pd
from mapie.classification import SplitConformalClassifier
from sklearn.naive_bayes import GaussianNB

from confpredict import Split, conformal

HERE = Path(__file__).parent
data = pd.read_csv(HERE / "label_data.csv")
training, new = data[:901], data[901:]
method = Split(GaussianNB())
fit = conformal("kind ~ a + b", training, family="multinomial", method=method)
calibrating = training.index.isin(fit.calibration_index)
x, y = training[["a", "b"]].to_numpy(), training["kind"].to_numpy(str)
model = GaussianNB().fit(x[~calibrating], y[~calibrating])

columns = {}
for percent in (50, 80, 90):
    peer = SplitConformalClassifier(model, percent / 100, "lac", prefit=True)
    peer.conformalize(x[calibrating], y[calibrating])
    sets = peer.predict_set(new[["a", "b"]].to_numpy())[1][:, :, 0]
    columns |= {f"{percent}:{label}": sets[:, k] for k, label in enumerate(model.classes_)}
pd.DataFrame(columns).astype(int).to_csv(HERE / "peer_sets.csv", index=False)
