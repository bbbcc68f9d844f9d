//! An evaluation as JSON and as a table. The fields are a promise: add, never rename.

use serde_json::{Map, Value, json};

use super::table::{aligned, printable};
use crate::evaluation::{BodyOffset, DecoyOutcome, Evaluation, Sample, Score, WRONG};

/// Rises when a field changes its meaning.
const FORMAT: u32 = 1;

/// The answer of `evaluate`.
pub fn json(evaluation: &Evaluation) -> Value {
    let Evaluation { span: (start, end), decoys, .. } = evaluation;
    let teammates = evaluation.teammates.iter().map(|(name, score)| {
        let mut fields = figures(score);
        fields["poses"] = poses(&score.poses);
        (name.to_string(), fields)
    });
    let offsets = evaluation.body_offsets.iter().map(|(name, offset)| (name.clone(), body_offset(offset)));
    let trial = |decoy: &DecoyOutcome| {
        json!({
            "original": decoy.original.as_str(),
            "shift_seconds": decoy.shift,
            "localized_states": decoy.localized_states,
        })
    };
    json!({
        "format": FORMAT,
        "start": start.seconds(),
        "seconds": end.seconds_since(*start),
        "has_truth": evaluation.has_truth,
        "warnings": evaluation.warnings,
        "body_offsets": offsets.collect::<Map<_, _>>(),
        "decoys": {
            "count": decoys.len(),
            "localized": localized(decoys),
            "trials": decoys.iter().map(trial).collect::<Value>(),
        },
        "overall": figures(&evaluation.overall()),
        "teammates": teammates.collect::<Map<_, _>>(),
    })
}

fn body_offset(offset: &BodyOffset) -> Value {
    json!({
        "translation": offset.truth_from_odometry.translation.vector.as_slice(),
        "rotation": offset.truth_from_odometry.rotation.coords.as_slice(),
        "translation_std": offset.translation_std.as_slice(),
        "rotation_std_deg": offset.rotation_std.map(f64::to_degrees).as_slice(),
        "undecided": offset.undecided(),
    })
}

fn figures(score: &Score) -> Value {
    json!({
        "first_fix_seconds": score.wait(),
        "localized_share": score.share(),
        "median_error": score.median_error(),
        "worst_error": score.worst_error(),
        "median_rotation_error_deg": score.median_rotation_error_deg(),
        "wrong_poses": score.wrong_poses(),
        "in_95_region_share": score.share_in_region(),
        "certified_share": score.share_certified(),
        "samples": score.chances,
        "localized_samples": score.poses.len(),
    })
}

/// A list for each field, so that the runs of a benchmark can be pooled.
fn poses(poses: &[Sample]) -> Value {
    let list = |field: fn(&Sample) -> Value| poses.iter().map(field).collect::<Value>();
    json!({
        "t": list(|pose| pose.stamp.seconds().into()),
        "error": list(|pose| pose.deviation.map(|it| it.position).into()),
        "rotation_error_deg": list(|pose| pose.deviation.map(|it| it.rotation.to_degrees()).into()),
        "in_95_region": list(|pose| pose.deviation.and_then(|it| it.is_in_region).into()),
        "certified": list(|pose| pose.certified.into()),
    })
}

fn localized(decoys: &[DecoyOutcome]) -> usize {
    decoys.iter().filter(|decoy| decoy.localized_states > 0).count()
}

/// The headings, a row for each teammate, and one for all. Each starts with a name.
pub(super) fn rows(evaluation: &Evaluation) -> Vec<Vec<String>> {
    let number =
        |value: Option<f64>, decimals: usize| value.map_or("-".into(), |it| format!("{it:.decimals$}"));
    let percent = |share: Option<f64>| share.map_or("-".into(), |share| format!("{:.1}%", 100.0 * share));
    let row = |name: &str, score: &Score| {
        let wait = score.wait().map_or("never".into(), |wait| format!("{wait:.1}"));
        let mut cells = vec![name.into(), wait, percent(Some(score.share()))];
        if evaluation.has_truth {
            cells.extend([
                number(score.median_error(), 3),
                number(score.worst_error(), 3),
                number(score.median_rotation_error_deg(), 2),
                score
                    .wrong_poses()
                    .map_or("-".into(), |wrong| format!("{wrong} of {}", score.deviations().count())),
                percent(score.share_in_region()),
            ]);
        }
        cells.push(percent(score.share_certified()));
        cells
    };
    let mut headings = vec!["teammate", "wait (s)", "share"];
    let wrong = format!("over {WRONG} m");
    if evaluation.has_truth {
        headings.extend(["error (m)", "worst (m)", "error (°)", &wrong, "in 95% region"]);
    }
    headings.push("certified");
    let mut rows = vec![headings.into_iter().map(String::from).collect()];
    rows.extend(evaluation.teammates.iter().map(|(name, score)| row(name.as_str(), score)));
    rows.push(row("all", &evaluation.overall()));
    rows
}

/// What was scored, and how the decoys fared.
pub(super) fn remarks(evaluation: &Evaluation) -> Vec<String> {
    let Evaluation { span: (start, end), decoys, .. } = evaluation;
    let seconds = end.seconds_since(*start);
    let mut lines = vec![if evaluation.has_truth {
        format!("Scored over {seconds:.0} s. Errors are medians, in the observer's body frame.")
    } else {
        format!(
            "Scored over {seconds:.0} s. There is no truth, so errors are unknown; see --truth and --truth-topic."
        )
    }];
    for (name, offset) in &evaluation.body_offsets {
        let (place, turn) = (offset.truth_from_odometry.translation, offset.truth_from_odometry.rotation);
        let undecided = match offset.undecided().join(", ") {
            none if none.is_empty() => none,
            parts => format!(" Its motion does not show: {parts}."),
        };
        lines.push(format!(
            "The odometry's body of {name} lies at [{:.3}, {:.3}, {:.3}] m in the truth's, turned by {:.1}°.{undecided}",
            place.x,
            place.y,
            place.z,
            turn.angle().to_degrees()
        ));
    }
    if !decoys.is_empty() {
        lines.push(format!(
            "Decoys (teammates that were not there): {} of {} localized.",
            localized(decoys),
            decoys.len()
        ));
    }
    lines
}

/// The same for the terminal.
pub fn table(evaluation: &Evaluation) -> String {
    let warnings = evaluation.warnings.iter().map(|warning| format!("Warning: {warning}"));
    let lines: Vec<_> = warnings.chain(remarks(evaluation)).map(|line| printable(&line)).collect();
    format!("{}\n\n{}", aligned(&rows(evaluation), 1), lines.join("\n"))
}
