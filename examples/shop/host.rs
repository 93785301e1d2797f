//! What both services do to host an engine: their own runtime, subscriber, router and shutdown.

use std::{env, error::Error};

use advm_node::{Access, Api, Telemetry};
use advm_runtime::{Engine, EngineBuilder};
use axum::Router;
use tokio::net::TcpListener;
use tracing_subscriber::{filter::LevelFilter, fmt, prelude::*};

pub type Failure = Box<dyn Error>;

pub struct Host {
    pub engine: Engine,
    telemetry: Option<Telemetry>,
}

impl Host {
    /// Joins the cluster at `ADVM_STORE`.
    pub async fn join(name: &str, mut builder: EngineBuilder) -> Result<Self, Failure> {
        let telemetry = Telemetry::from_env(name, &std::process::id().to_string())?;
        let log = fmt::layer().with_writer(std::io::stderr);
        let spans = telemetry.as_ref().map(Telemetry::layer);
        tracing_subscriber::registry().with(LevelFilter::INFO).with(log).with(spans).init();
        if let Some(telemetry) = &telemetry {
            builder = builder.tracer(telemetry.clone());
        }
        let store = env::var("ADVM_STORE").map_err(|_| "set ADVM_STORE to a postgres:// URL")?;
        Ok(Self { engine: builder.store(store).node_name(name).build().await?, telemetry })
    }

    /// Serves `routes`, and advm's API beside them, at the address that the first argument gives.
    pub async fn serve(self, routes: Router) -> Result<(), Failure> {
        let address = env::args().nth(1).ok_or("give an address, such as 127.0.0.1:7430")?;
        let api = Api::new(self.engine.clone(), Access::loopback());
        let app = routes.nest("/advm", api.router());
        let stop = async move {
            stop_signal().await;
            api.drain();
        };
        axum::serve(TcpListener::bind(address).await?, app).with_graceful_shutdown(stop).await?;
        self.engine.shutdown().await;
        if let Some(telemetry) = self.telemetry {
            telemetry.shutdown().await;
        }
        Ok(())
    }
}

async fn stop_signal() {
    #[cfg(unix)]
    if let Ok(mut term) = tokio::signal::unix::signal(tokio::signal::unix::SignalKind::terminate())
    {
        return tokio::select! { _ = term.recv() => {}, _ = tokio::signal::ctrl_c() => {} };
    }
    _ = tokio::signal::ctrl_c().await;
}
