//! The docs keep up with the code.

use std::path::Path;

use mutual_localization::Parameters;
use mutual_localization::parameters::load::named_values;

use crate::support::{Desk, listing};

fn page(name: &str) -> String {
    std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("docs").join(name)).unwrap()
}

#[test]
fn every_parameter_has_exactly_one_row() {
    let pages = listing(&Path::new(env!("CARGO_MANIFEST_DIR")).join("docs"));
    let text: String = pages.iter().filter(|name| name.ends_with(".md")).map(|name| page(name)).collect();
    let tables = text
        .split("\n\n")
        .filter(|table| table.trim_start().lines().next().is_some_and(|head| head.contains("| default")));
    let first_cells: Vec<_> = tables.flat_map(str::lines).filter_map(|row| row.split('|').nth(1)).collect();
    let rows = |name: &str| first_cells.iter().filter(|cell| cell.contains(&format!("`{name}`"))).count();
    let names = named_values(&Parameters::default()).into_iter().map(|(name, _)| name);
    let faults: Vec<_> = names.map(|name| (rows(&name), name)).filter(|(rows, _)| *rows != 1).collect();
    assert!(faults.is_empty(), "rows in tables of parameters: {faults:?}");
}

#[test]
fn every_flag_and_json_field_is_documented() {
    let (desk, text) = (Desk::with_scene("--duration 2"), page("recordings.md") + &page("evaluation.md"));
    for command in ["demo", "solve", "replay", "evaluate", "simulate"] {
        let help = desk.ok(&format!("{command} --help")).stdout;
        for flag in help.split_whitespace().filter(|word| word.starts_with("--") && *word != "--help") {
            assert!(text.contains(flag.trim_end_matches(['`', ','])), "{command} {flag}");
        }
    }
    let state = &desk.json_lines("replay scene")[0];
    for object in [state, &state["certificate"], &state["teammates"]["robot1"]] {
        for field in object.as_object().unwrap().keys() {
            assert!(text.contains(&format!("{field}`")) || text.contains(&format!("`{field}.")), "{field}");
        }
    }
}

#[test]
fn the_tutorials_commands_print_what_it_shows_but_for_their_numbers() {
    let (desk, text, mut count) = (Desk::empty(), page("tutorial.md"), 0);
    let words =
        |text: &str| text.replace(|it: char| it.is_ascii_digit() || it.is_whitespace() || it == '-', "");
    for block in text.split("```console\n").skip(1).filter_map(|rest| Some(rest.split_once("```")?.0)) {
        for (command, shown) in block.split("$ mutloc ").skip(1).filter_map(|step| step.split_once('\n')) {
            let printed = desk.ok(command).stdout;
            assert_eq!(words(&printed), words(shown), "mutloc {command}:\n{printed}");
            count += 1;
        }
        if !desk.path("team.yaml").exists() {
            let parameters = text.split_once("```yaml\n").unwrap().1.split_once("```").unwrap().0;
            std::fs::write(desk.path("team.yaml"), parameters).unwrap();
        }
    }
    assert_eq!(count, 3);
}

#[test]
fn every_link_leads_somewhere() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let pages = listing(&root.join("docs")).into_iter().filter(|name| name.ends_with(".md"));
    for file in pages.map(|name| root.join("docs").join(name)).chain([root.join("README.md")]) {
        let text = std::fs::read_to_string(&file).unwrap();
        let links = text.split("](").skip(1).filter_map(|rest| Some(rest.split_once(')')?.0));
        for link in links.filter(|link| !link.contains("://")) {
            let (path, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if path.is_empty() { file.clone() } else { file.parent().unwrap().join(path) };
            let has_anchor = || {
                let slug = |title: &str| title.to_lowercase().replace(' ', "-").replace(['\'', ','], "");
                let text = std::fs::read_to_string(&target).unwrap();
                text.lines().filter_map(|line| line.split_once("# ")).any(|(_, title)| slug(title) == anchor)
            };
            assert!(target.exists() && (anchor.is_empty() || has_anchor()), "{}: {link}", file.display());
        }
    }
}
