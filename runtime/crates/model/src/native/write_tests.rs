//! What is written reads back as itself.

use super::{read, write};
use crate::diagnostic::Findings;

const MODEL: &str = "
types: { ? NAME: { properties: { ? NAME: {} } } }
activities:
  ? NAME
  : inputs: { ? NAME: NAME }
    vars: { ? NAME: 1 }
    nodes: { ? NAME: noop }
    regions: { ? NAME: [NAME] }
";

#[track_caller]
fn rewritten(source: &str) -> String {
    let mut findings = Findings::default();
    let definition = read(source, &mut findings);
    assert_eq!(findings.errors().next().map(|error| &error.message), None);
    write(&definition)
}

#[test]
fn a_name_may_be_longer_than_a_plain_key_of_yaml() {
    for length in [1023, 1024, 1025, 5000] {
        let name = "é".repeat(length);
        let written = rewritten(&MODEL.replace("NAME", &name));
        assert_eq!(written.matches(&name).count(), MODEL.matches("NAME").count());
        assert_eq!(rewritten(&written), written);
    }
}
