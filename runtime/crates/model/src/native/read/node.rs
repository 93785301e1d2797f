use super::Reader;
use crate::native::{
    Launch, Node, NodeKind, PinType, Placement, Retry, TaskOptions, Text, is_pool_name,
    yaml::{Content, Yaml},
};

const ACTION: &[&str] = &["in", "out", "concurrency", "each", "set"];
const TASK: &[&str] =
    &["in", "out", "concurrency", "each", "set", "timeout", "priority", "retry", "async", "detach"];

/// Each kind of node, and its options besides `label` and `lane`.
const KINDS: [(&str, &[&str]); 18] = [
    ("task", TASK),
    ("http", TASK),
    ("call", &["in", "out", "concurrency", "each", "set", "async", "detach", "placement"]),
    ("eval", ACTION),
    ("wait", ACTION),
    ("noop", ACTION),
    ("accept", ACTION),
    ("send", ACTION),
    ("buffer", &[]),
    ("datastore", &[]),
    ("choice", &["concurrency"]),
    ("decision", &[]),
    ("merge", &[]),
    ("fork", &[]),
    ("join", &[]),
    ("initial", &[]),
    ("final", &[]),
    ("flow_final", &[]),
];

fn options_of(kind: &str) -> Option<&'static [&'static str]> {
    KINDS.iter().find(|(keyword, _)| *keyword == kind).map(|(_, options)| *options)
}

fn kind_names() -> impl Iterator<Item = &'static str> {
    KINDS.iter().map(|(keyword, _)| *keyword)
}

impl Reader<'_> {
    pub(super) fn node(&mut self, name: &Text, body: &Yaml) -> Node {
        let mut node = Node::new(self.name(name), NodeKind::Invalid);
        let bare = body.text().map(|word| [(word, Yaml::null(body.span))]);
        let entries = match &bare {
            Some(entry) => entry,
            None => self.map(body, "a node"),
        };
        let mut kinds =
            entries.iter().filter_map(|(key, value)| Some((key, value, options_of(&key.text)?)));
        let Some((keyword, argument, options)) = kinds.next() else {
            self.report_missing_kind(name, entries);
            return node;
        };
        if let Some((second, ..)) = kinds.next() {
            let message = format!("`{name}` is both `{keyword}` and `{second}`");
            self.findings.error(
                "bad_node",
                second.span,
                message,
                "make two nodes, and an edge between them",
            );
            return node;
        }
        node.kind = self.kind(keyword, argument).unwrap_or(NodeKind::Invalid);

        let known = [&[keyword.text.as_str(), "label", "lane"], options].concat();
        let mut task = TaskOptions::default();
        let mut asynchronous = None;
        let mut detached = false;
        let mut place = Placement::Any;
        for (key, value) in entries {
            match key.text.as_str() {
                other if !known.contains(&other) => {
                    self.unknown_key(key, &format!("the {keyword} `{name}`"), &known)
                }
                "label" => node.label = self.string(value, key),
                "lane" => node.lane = self.string(value, key),
                "in" => node.input_types = self.pin_types(value, "`in`"),
                "out" => node.output_types = self.pin_types(value, "`out`"),
                "concurrency" => {
                    node.concurrency =
                        self.number(value, key, "a whole number from 1", |n| *n >= 1).unwrap_or(1);
                }
                "each" => node.each = self.text(value, key),
                "set" => node.set = self.assignments(value, "`set`").unwrap_or_default(),
                "timeout" => task.timeout = self.period(value, key),
                "priority" => {
                    task.priority =
                        self.number(value, key, "a whole number of 32 bits", |_| true).unwrap_or(0);
                }
                "retry" => task.retry = self.retry(value),
                "async" => asynchronous = Some(self.boolean(value, key)),
                "detach" => detached = self.boolean(value, key),
                "placement" => place = self.placement(value).unwrap_or_default(),
                _ => {}
            }
        }
        let tie = Launch { asynchronous: asynchronous.unwrap_or(detached), detached };
        match &mut node.kind {
            NodeKind::Task { options, launch, .. } | NodeKind::Http { options, launch, .. } => {
                *options = task;
                *launch = tie;
            }
            NodeKind::Call { placement, launch, .. } => {
                *placement = place;
                *launch = tie;
            }
            _ => {}
        }
        node
    }

    fn report_missing_kind(&mut self, name: &Text, entries: &[(Text, Yaml)]) {
        let is_option = |word: &str| {
            matches!(word, "" | "label" | "lane")
                || KINDS.iter().any(|(_, options)| options.contains(&word))
        };
        let (span, message) = match entries.iter().find(|(key, _)| !is_option(&key.text)) {
            Some((word, _)) => {
                let suggestion = self.findings.suggestion(&word.text, kind_names());
                (word.span, format!("`{word}` is not a kind of node{suggestion}"))
            }
            None => (name.span, format!("`{name}` doesn't say what kind of node it is")),
        };
        let kinds: Vec<_> = kind_names().collect();
        self.findings.error(
            "unknown_kind",
            span,
            message,
            format!("the kinds are {}", kinds.join(", ")),
        );
    }

    fn kind(&mut self, keyword: &Text, argument: &Yaml) -> Option<NodeKind> {
        let launch = Launch::default();
        let bare = match keyword.text.as_str() {
            "initial" => NodeKind::Initial,
            "final" => NodeKind::Final,
            "flow_final" => NodeKind::FlowFinal,
            "decision" => NodeKind::Decision,
            "merge" => NodeKind::Merge,
            "fork" => NodeKind::Fork,
            "noop" => NodeKind::Noop,
            "buffer" => NodeKind::Buffer,
            "datastore" => NodeKind::DataStore,
            "join" if argument.is_null() => NodeKind::Join { specification: None },
            word if argument.is_null() => {
                let example = match word {
                    "task" => "fill-order",
                    "call" => "MakePayment",
                    "wait" => "5s",
                    "accept" | "send" => "payment-received",
                    "http" => "{ service: billing, method: POST, path: /invoices }",
                    "eval" => "{ sum: a + b }",
                    _ => "Approve the order?",
                };
                let help = format!("write it like `{{ {word}: {example} }}`");
                self.findings.error(
                    "bad_node",
                    keyword.span,
                    format!("`{word}` needs a value"),
                    help,
                );
                return None;
            }
            "join" => {
                return Some(NodeKind::Join { specification: Some(self.text(argument, keyword)?) });
            }
            "eval" => return self.assignments(argument, "`eval`").map(NodeKind::Eval),
            "accept" => return Some(NodeKind::Accept { signal: self.signal(argument, keyword)? }),
            "send" => return Some(NodeKind::Send { signal: self.signal(argument, keyword)? }),
            "http" => {
                let call = self.service_call(keyword, argument)?;
                return Some(NodeKind::Http { call, options: TaskOptions::default(), launch });
            }
            "wait" => return self.wait(keyword, argument),
            "task" => {
                let name = self.string(argument, keyword)?;
                return Some(NodeKind::Task { name, options: TaskOptions::default(), launch });
            }
            "call" => {
                let activity = self.text(argument, keyword)?;
                return Some(NodeKind::Call { activity, placement: Placement::Any, launch });
            }
            _ => return Some(NodeKind::Choice { question: self.string(argument, keyword)? }),
        };
        if !argument.is_null() {
            let help = format!("write `{keyword}`, or `{{ {keyword}: null, label: … }}`");
            self.findings.error(
                "bad_node",
                argument.span,
                format!("`{keyword}` takes no value"),
                help,
            );
        }
        Some(bare)
    }

    fn pin_types(&mut self, yaml: &Yaml, what: &str) -> Vec<PinType> {
        let entries = self.map(yaml, what).iter();
        entries
            .filter_map(|(pin, value)| {
                Some(PinType { pin: self.name(pin), type_name: self.text(value, pin)? })
            })
            .collect()
    }

    fn retry(&mut self, yaml: &Yaml) -> Retry {
        let mut retry = Retry::default();
        for (key, value) in self.map(yaml, "`retry`") {
            match key.text.as_str() {
                "attempts" => {
                    retry.attempts =
                        self.number(value, key, "a whole number from 1", |n| *n >= 1).unwrap_or(1);
                }
                "factor" => {
                    let valid = |factor: &f64| factor.is_finite() && *factor >= 1.0;
                    retry.factor = self.number(value, key, "a number from 1", valid).unwrap_or(1.0);
                }
                "delay" => retry.delay = self.period(value, key).unwrap_or(retry.delay),
                "max_delay" => retry.max_delay = self.period(value, key).unwrap_or(retry.max_delay),
                _ => {
                    self.unknown_key(key, "`retry`", &["attempts", "delay", "factor", "max_delay"])
                }
            }
        }
        retry
    }

    fn pool(&mut self, yaml: &Yaml, key: &Text) -> Option<String> {
        let name = Some(self.string(yaml, key)?).filter(|name| is_pool_name(name));
        let help = "use up to 63 of `a-z`, `A-Z`, `0-9`, `_` and `-`";
        self.expect(name, yaml, "this can't be the name of a pool", help)
    }

    fn placement(&mut self, yaml: &Yaml) -> Option<Placement> {
        let placement = match &*yaml.content {
            Content::Scalar { text, .. } if text == "any" => Some(Placement::Any),
            Content::Scalar { text, .. } if text == "local" => Some(Placement::Local),
            Content::Map(entries) => match entries.as_slice() {
                [(key, pool)] if key.text == "pool" => Some(Placement::Pool(self.pool(pool, key)?)),
                _ => None,
            },
            _ => None,
        };
        self.expect(
            placement,
            yaml,
            "this is not a placement",
            "write `any`, `local` or `{ pool: NAME }`",
        )
    }
}
