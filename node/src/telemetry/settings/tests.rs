use super::{collector::Protocol, *};

const ENDPOINT: &str = "~ENDPOINT=http://collector:4318";

/// Each line is `NAME=value`, without `OTEL_`. A `~` stands for `EXPORTER_OTLP_`.
fn try_read(lines: &[&str]) -> (Result<Option<Settings>, String>, String) {
    let mut variables = Variables::new(lines.iter().map(|line| {
        let (name, value) = line.split_once('=').unwrap();
        (format!("OTEL_{}", name.replace('~', "EXPORTER_OTLP_")).into(), value.into())
    }));
    let settings = Settings::read(&mut variables, "advm", "node-1");
    (settings, variables.warnings.join("\n"))
}

#[track_caller]
fn read(lines: &[&str]) -> Settings {
    let (settings, warnings) = try_read(lines);
    assert_eq!(warnings, "");
    settings.unwrap().unwrap()
}

#[test]
fn the_endpoint_follows_its_signal_and_protocol() {
    for (lines, url) in [
        (&[ENDPOINT][..], "http://collector:4318/v1/traces"),
        (&[ENDPOINT, "~TRACES_ENDPOINT= "], "http://collector:4318/v1/traces"),
        (&[ENDPOINT, "~TRACES_ENDPOINT=http://other"], "http://other/"),
        (&["~TRACES_ENDPOINT=https://other/a/"], "https://other/a/"),
        (&["~ENDPOINT=HTTP://collector/a/?key=1"], "http://collector/a/v1/traces?key=1"),
        (&["~ENDPOINT=collector:4317"], "https://collector:4317/"),
        (&["~ENDPOINT=collector:4317", "~INSECURE=True"], "http://collector:4317/"),
        (&["~ENDPOINT=dns:///collector:4317"], "https://collector:4317/"),
        (&["~ENDPOINT=unix:///run/otel", "~PROTOCOL=grpc"], "unix:///run/otel"),
        (&["TRACES_EXPORTER=OTLP"], "http://localhost:4318/v1/traces"),
        (&["TRACES_EXPORTER=otlp", "~PROTOCOL=GRPC"], "http://localhost:4317/"),
    ] {
        assert_eq!(read(lines).collector.url.as_str(), url, "{lines:?}");
    }
    let (settings, warnings) = try_read(&["~ENDPOINT=http://me:secret@host/a", "~PROTOCOL=grpc"]);
    assert_eq!(settings.unwrap().unwrap().collector.url.as_str(), "http://host/");
    assert!(warnings.contains("ignored by gRPC"), "{warnings}");
}

#[test]
fn the_variable_for_traces_outranks_the_general_one_unless_it_is_empty() {
    let general = [
        ENDPOINT,
        "~PROTOCOL=HTTP/JSON",
        "~HEADERS=a = Bearer%20x== , b=1%2C2,",
        "~COMPRESSION=GZIP",
        "~TIMEOUT=250",
    ];
    let empty =
        ["~TRACES_PROTOCOL=", "~TRACES_HEADERS=", "~TRACES_COMPRESSION=", "~TRACES_TIMEOUT="];
    let collector = read(&[&general[..], &empty].concat()).collector;
    assert_eq!(collector.protocol, Protocol::HttpJson);
    assert_eq!([&collector.headers["a"], &collector.headers["b"]], ["Bearer x==", "1,2"]);
    assert!(collector.wants_gzip && collector.timeout.as_millis() == 250);

    let own = [
        "~TRACES_PROTOCOL=grpc",
        "~TRACES_HEADERS=b=3",
        "~TRACES_COMPRESSION=none",
        "~TRACES_TIMEOUT=0",
    ];
    let collector = read(&[&general[..], &own].concat()).collector;
    assert_eq!(collector.protocol, Protocol::Grpc);
    assert!(collector.headers["b"] == "3" && !collector.headers.contains_key("a"));
    assert!(!collector.wants_gzip && collector.timeout.as_secs() > 1_000_000);
    assert_eq!(read(&[ENDPOINT, "BSP_EXPORT_TIMEOUT=70"]).collector.timeout.as_millis(), 70);
}

#[test]
fn samplers_are_named_in_any_case() {
    for (name, argument, sampler) in [
        ("ALWAYS_OFF", "", "AlwaysOff"),
        ("TraceIdRatio", " 0.25 ", "TraceIdRatioBased(0.25)"),
        ("parentbased_traceidratio", "", "ParentBased(TraceIdRatioBased(1.0))"),
        ("", "", "ParentBased(AlwaysOn)"),
    ] {
        let lines = [format!("TRACES_SAMPLER={name}"), format!("TRACES_SAMPLER_ARG={argument}")];
        assert_eq!(format!("{:?}", read(&[ENDPOINT, &lines[0], &lines[1]]).sampler), sampler);
    }
    for ratio in ["-1", "1.5", "NaN", "half"] {
        let argument = format!("TRACES_SAMPLER_ARG={ratio}");
        let (settings, warnings) = try_read(&[ENDPOINT, "TRACES_SAMPLER=traceidratio", &argument]);
        assert_eq!(format!("{:?}", settings.unwrap().unwrap().sampler), "TraceIdRatioBased(1.0)");
        assert!(warnings.contains("OTEL_TRACES_SAMPLER_ARG"), "{warnings}");
    }
}

#[test]
fn what_is_not_honoured_gets_a_warning_and_leaves_the_defaults() {
    let summary = |settings: Settings| {
        let Settings { collector, batching, limits, sampler, resource, .. } = settings;
        let Collector { headers, wants_gzip, timeout, .. } = collector;
        let attributes = resource.len();
        format!(
            "{:?}",
            (headers, wants_gzip, timeout, batching, limits.counts, sampler, attributes)
        )
    };
    for line in [
        "SDK_DISABLED=1",
        "TRACES_EXPORTER=pigeon",
        "TRACES_EXPORTER=console,otlp",
        "TRACES_SAMPLER=jaeger_remote",
        "TRACES_SAMPLER_ARG=0.1",
        "RESOURCE_ATTRIBUTES=a=1,b",
        "RESOURCE_ATTRIBUTES=a=%FF",
        "PROPAGATORS=tracecontext,b3",
        "METRICS_EXPORTER=otlp",
        "LOGS_EXPORTER=otlp",
        "CONFIG_FILE=otel.yaml",
        "BSP_SCHEDULE_DELAY=5s",
        "BSP_MAX_QUEUE_SIZE=0",
        "BSP_MAX_QUEUE_SIZE=99999999999",
        "BSP_MAX_EXPORT_BATCH_SIZE=-1",
        "SPAN_EVENT_COUNT_LIMIT=many",
        "~TIMEOUT=10s",
        "~COMPRESSION=zstd",
        "~INSECURE=yes",
        "~CERTIFICATE=ca.pem",
        "~HEADERS=Bearer secret",
        "~HEADERS=a=secret%0A",
        "~METRICS_ENDPOINT=http://secret",
    ] {
        let (settings, warnings) = try_read(&[ENDPOINT, line]);
        let name = line.split('=').next().unwrap().trim_start_matches('~');
        assert!(warnings.contains(name) && !warnings.contains("secret"), "{line}: {warnings}");
        assert_eq!(summary(settings.unwrap().unwrap()), summary(read(&[ENDPOINT])), "{line}");
    }
    read(&[
        ENDPOINT,
        "PYTHON_LOG_CORRELATION=true",
        "PROPAGATORS=TraceContext",
        "LOGS_EXPORTER=none",
    ]);
}

#[test]
fn tracing_is_off_in_silence_only_if_that_was_meant() {
    for (lines, warning) in [
        (&[][..], None),
        (&["SERVICE_NAME=shop"], None),
        (&[ENDPOINT, "SDK_DISABLED=TRUE", "~TIMEOUT=x"], None),
        (&[ENDPOINT, "TRACES_EXPORTER=None"], None),
        (&[ENDPOINT, "TRACES_EXPORTER=zipkin"], Some("zipkin")),
        (&["~HEADERS=a=1"], Some("without OTEL_EXPORTER_OTLP_ENDPOINT")),
    ] {
        let (settings, warnings) = try_read(lines);
        assert!(settings.unwrap().is_none());
        assert!(warning.map_or(warnings.is_empty(), |it| warnings.contains(it)), "{warnings}");
    }
}

#[test]
fn tls_is_never_weaker_than_it_was_asked_to_be() {
    let secure = "~ENDPOINT=https://collector:4317";
    let (settings, warnings) = try_read(&[secure, "~INSECURE=true"]);
    assert!(settings.unwrap().unwrap().collector.tls.is_some() && warnings.contains("INSECURE"));
    for (line, cause) in [
        ("~CLIENT_KEY=key.pem", "go together"),
        ("~TRACES_CERTIFICATE=nowhere.pem", "can't read `nowhere.pem`"),
        ("~CERTIFICATE=Cargo.toml", "holds no PEM certificate"),
    ] {
        let error = try_read(&[secure, line]).0.err().unwrap();
        assert!(error.contains(cause), "{error}");
    }
}
