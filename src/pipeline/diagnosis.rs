//! The answer to "why is there no output?".

use super::{Finding, Pipeline};
use crate::parameters::OBSERVER_NAME;
use crate::parameters::vision::DetectorType;
use crate::solution::{SourceState, SourceStatus, Verdict};

/// Camera frames normally wait a moment for TF. This many waiting are a fault.
const MANY_WAITING: usize = 5;

impl Pipeline {
    /// The state of every input and teammate. To be called once a second of wall time.
    pub fn diagnose(&mut self) -> Vec<Finding> {
        self.election.check();
        let mut findings = self.intake.health.check();
        let mountings = &self.intake.mountings;
        let waiting =
            mountings.why_waiting(&self.intake.tf).filter(|_| mountings.waiting.len() >= MANY_WAITING);
        findings.push(Finding { subject: "camera mounting".into(), problem: waiting, values: Vec::new() });
        for warning in self.intake.warnings() {
            // Viewers and the log keep one state for each subject.
            match findings.iter_mut().find(|finding| finding.subject == warning.subject) {
                Some(Finding { problem: Some(problem), .. }) => {
                    problem.extend(warning.problem.map(|more| format!(". Also, {more}")))
                }
                Some(finding) => finding.problem = warning.problem,
                None => findings.push(warning),
            }
        }
        findings.push(self.diagnose_estimator());
        findings.push(Finding {
            subject: "tf".into(),
            problem: self.broadcaster.left_out.first().cloned(),
            values: vec![("published by this node", self.election.is_root.to_string())],
        });
        let silence = self.silence().map(|reason| reason.verdict());
        for (name, verdict) in &self.solution().teammates {
            findings.push(diagnose_teammate(format!("teammate {name}"), silence.as_ref().unwrap_or(verdict)));
        }
        findings.extend(self.solution().evidence.sources.iter().map(diagnose_source));
        findings
    }

    fn diagnose_estimator(&self) -> Finding {
        let solution = self.solution();
        let mut problems = solution.warnings.clone();
        if self.teammates.is_empty() {
            problems.push(format!(
                "no teammate is known; publish their odometry on {}, or set `topics.teammate_pattern`",
                self.parameters.wiring.topics.teammate_pattern
            ));
        }
        let is_blind =
            !self.observer.has_seen_marker && self.parameters.vision.detector.kind != DetectorType::None;
        if self.intake.observer.is_some() && is_blind && self.intake.mountings.waiting.is_empty() {
            problems
                .push("no marker has been seen yet; look at `debug_image`, and check `detector.type`".into());
        }
        let mut values = vec![
            ("certificate", solution.certificate.status().into()),
            ("solve seconds", format!("{:.4}", solution.solve_seconds)),
            ("restarts", self.restarts.to_string()),
            ("dropped detections", solution.evidence.dropped_detections.to_string()),
        ];
        values.extend(solution.observed_noise_deg.map(|noise| ("observed noise deg", format!("{noise:.3}"))));
        let problem = (!problems.is_empty()).then(|| problems.join(". Also, "));
        Finding { subject: "estimator".into(), problem, values }
    }
}

fn diagnose_teammate(subject: String, verdict: &Verdict) -> Finding {
    let mut values = vec![("status", verdict.status().into())];
    values.extend(verdict.estimate().map(|estimate| ("sightings", estimate.sightings.to_string())));
    Finding {
        subject,
        problem: verdict.reason().map(|reason| format!("{}: {reason}", verdict.status())),
        values,
    }
}

fn diagnose_source(source: &SourceStatus) -> Finding {
    let robot = source.robot.as_ref().map_or(OBSERVER_NAME, |name| name.as_str());
    Finding {
        subject: format!("{} of {robot}", source.sensor.as_str()),
        problem: matches!(source.state, SourceState::Excluded(_))
            .then(|| "it disagrees with the rest of the team, and is left out".into()),
        values: vec![("state", source.state.as_str().into()), ("test", format!("{:.2}", source.test))],
    }
}
