//! An optional file with a slightly wrong name would be left out in silence.

use std::path::Path;

/// Stems that users write for ours, though they are spelt too differently to pass for a slip.
const SYNONYMS: [(&str, &str); 3] = [("parameters", "params"), ("groundtruth", "truth"), ("gt", "truth")];

/// Warns of each entry of `folder` that is nearly one of the `known` names, if that one is absent.
pub(super) fn warn(folder: &Path, known: &[&str]) {
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
    let mut names: Vec<_> = entries.map(|entry| entry.file_name().to_string_lossy().into_owned()).collect();
    names.retain(|name| !known.contains(&name.as_str()));
    names.sort();
    for absent in known.iter().filter(|name| !folder.join(name).exists()) {
        for name in names.iter().filter(|name| is_near(name, absent)) {
            let path = folder.join(name);
            tracing::warn!("{}: is not read; if it is meant as {absent}, rename it", path.display());
        }
    }
}

/// Case, separators and extensions do not count.
fn is_near(name: &str, known: &str) -> bool {
    /// As a share of the longer stem's letters.
    const MAX_EDIT_SHARE: f64 = 0.25;
    let stem = |name: &str| {
        let stem = name.split('.').next().unwrap_or_default();
        stem.to_lowercase().replace(|letter: char| !letter.is_alphanumeric(), "")
    };
    let (name, known) = (stem(name), stem(known));
    SYNONYMS.contains(&(&name, &known))
        || strsim::osa_distance(&name, &known) as f64 <= MAX_EDIT_SHARE * name.len().max(known.len()) as f64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slip_is_near_and_another_word_is_not() {
        for name in ["params.yml", "Params.yaml", "params.yaml.txt", "parmas.yaml", "parameters.yaml"] {
            assert!(is_near(name, "params.yaml"), "{name}");
        }
        for name in ["images", "changes.txt", ".ranges.csv.swp", "frames.json"] {
            assert!(!is_near(name, "ranges.csv"), "{name}");
        }
    }
}
