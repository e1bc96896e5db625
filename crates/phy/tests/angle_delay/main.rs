//! The angle-delay estimator and the predictor, against channels that are known in closed form or read from files.

mod acquisition;
mod antennas;
mod files;
mod interpolation;
mod prediction;
mod scene;
mod tracking;

use csiloop_phy::angle_delay::Fit;
use csiloop_phy::prediction::Prediction;
use csiloop_phy::{Array, Channel, PilotBook, PilotDesign, to_db};

fn array(text: &str) -> Array {
    text.parse().unwrap()
}

fn book(array: Array, subcarriers: usize) -> PilotBook {
    PilotBook::draw(PilotDesign::Orthogonal, 1, array, subcarriers, 64)
}

/// A limit is also wrong if it leaves 1 dB of slack, since a loss of that much would then go unseen.
#[track_caller]
fn assert_reaches(reached_db: f64, most_db: f64, case: &str) {
    assert!(reached_db < most_db, "{case}: {reached_db:.2} dB, not below {most_db}");
    assert!(reached_db > most_db - 1.0, "{case}: {reached_db:.2} dB, so lower the limit of {most_db}");
}

/// The true and the predicted NMSE of some estimates.
#[derive(Default)]
struct Score(Vec<(f64, f64)>);

impl Score {
    fn of(fit: &Fit, truth: &Channel) -> Self {
        let mut score = Self::default();
        score.add(fit, truth);
        score
    }

    fn add(&mut self, fit: &Fit, truth: &Channel) {
        let nmse = fit.channel.nmse(truth).unwrap();
        assert!(nmse.is_finite() && fit.predicted_nmse > 0.0 && fit.predicted_nmse <= 1.0);
        self.0.push((nmse, fit.predicted_nmse));
    }

    fn add_prediction(&mut self, prediction: &Prediction, truth: &Channel) {
        self.0.push((prediction.channel.nmse(truth).unwrap(), prediction.predicted_nmse));
    }

    fn nmse_db(&self) -> f64 {
        to_db(self.0.iter().map(|pair| pair.0).sum::<f64>() / self.0.len() as f64)
    }

    fn predicted_db(&self) -> f64 {
        to_db(self.0.iter().map(|pair| pair.1).sum::<f64>() / self.0.len() as f64)
    }

    /// The share of predictions within 3 dB.
    fn honest(&self) -> f64 {
        let close = self.0.iter().filter(|(nmse, predicted)| to_db(predicted / nmse).abs() < 3.0);
        close.count() as f64 / self.0.len() as f64
    }

    #[track_caller]
    fn expect(&self, most_db: f64, case: &str) {
        assert_reaches(self.nmse_db(), most_db, case);
        assert!(self.honest() >= 0.9, "{case}: {:.2} of the predictions are within 3 dB", self.honest());
    }

    /// For forecasts, whose error scatters from block to block with the fading: only the mean is predicted.
    #[track_caller]
    fn expect_on_average(&self, most_db: f64, case: &str) {
        assert_reaches(self.nmse_db(), most_db, case);
        let predicted_db = self.predicted_db();
        assert!(
            (predicted_db - self.nmse_db()).abs() < 3.0,
            "{case}: {:.1} dB, predicted {predicted_db:.1}",
            self.nmse_db()
        );
    }
}
