//! A bare tonic server that answers every `Reconstruct` call with the same bytes, of the real size.

use csiloop_proto::v1::{self, estimation_server};
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;
use tonic::{Request, Response, Status};

struct Echo(v1::Estimate);

#[tonic::async_trait]
impl estimation_server::Estimation for Echo {
    async fn reconstruct(
        &self,
        _: Request<v1::ReconstructRequest>,
    ) -> Result<Response<v1::Estimate>, Status> {
        Ok(Response::new(self.0.clone()))
    }
}

/// Prints its address, and serves until it is killed.
pub fn serve(threads: usize) -> anyhow::Result<()> {
    tokio::runtime::Builder::new_multi_thread().worker_threads(threads).enable_all().build()?.block_on(
        async {
            let incoming = TcpIncoming::bind("127.0.0.1:0".parse()?)?.with_nodelay(Some(true));
            println!("{}", incoming.local_addr()?);
            let echo = Echo(v1::Estimate { channel: vec![0; 64 * 128 * 8].into(), ..Default::default() });
            let mut server = Server::builder()
                .initial_connection_window_size(64 << 20)
                .initial_stream_window_size(1 << 20);
            let router = server
                .add_service(estimation_server::EstimationServer::new(echo))
                .add_service(tonic_health::server::health_reporter().1);
            Ok(router.serve_with_incoming(incoming).await?)
        },
    )
}
