//! Lines of numbers, as in `ost.txt` and OCamCalib's file.

/// A line that is neither blank nor a comment.
#[derive(Debug, Clone, Copy)]
pub(super) struct Line<'a> {
    pub number: usize,
    pub text: &'a str,
}

pub(super) fn lines(text: &str) -> Vec<Line<'_>> {
    let lines = text.lines().zip(1..).map(|(line, number)| {
        let text = line.split('#').next().unwrap_or_default().trim();
        Line { number, text }
    });
    lines.filter(|line| !line.text.is_empty() && !line.text.starts_with(';')).collect()
}

impl Line<'_> {
    /// Whether it is meant to hold numbers, even if one is mistyped.
    pub fn starts_with_number(&self) -> bool {
        self.text.trim_start_matches(['-', '+', '.']).starts_with(|first: char| first.is_ascii_digit())
    }

    /// Blanks part the numbers, so a comma within one is its decimal mark.
    pub fn numbers(&self) -> Result<Vec<f64>, String> {
        let number = |word: &str| {
            let value = word.trim_end_matches(',').replacen(',', ".", 1).parse().ok();
            value.filter(|value: &f64| value.is_finite()).ok_or_else(|| {
                self.fault(&format!(
                    "{word:?} is not a finite number; write numbers like -0.25, between blanks"
                ))
            })
        };
        self.text.split_whitespace().map(number).collect()
    }

    pub fn fault(&self, problem: &str) -> String {
        format!("line {}: {problem}", self.number)
    }

    /// A number on this line as a side of the image.
    pub fn pixels(&self, value: f64) -> Result<u32, String> {
        let is_whole = f64::from(value as u32) == value;
        is_whole.then_some(value as u32).ok_or_else(|| self.fault("give the image's size in whole pixels"))
    }
}
