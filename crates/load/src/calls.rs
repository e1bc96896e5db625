//! Unary `Reconstruct` calls, on a schedule or as fast as they are answered.

use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

use bytes::Bytes;
use csiloop_bs_server::layout_for;
use csiloop_channel_emulator::{Source, World};
use csiloop_phy::random::Stream;
use csiloop_phy::{Channel, PilotBook, Samples};
use csiloop_proto::limits::MESSAGE_BYTES;
use csiloop_proto::samples;
use csiloop_proto::v1::estimation_client::EstimationClient;
use csiloop_proto::v1::{self, reconstruct_request::Pilots};
use csiloop_scenarios::Scenario;
use csiloop_service::{BadInput, Connection, Connector, Shutdown, cause, code_name};
use tokio::sync::{Semaphore, mpsc};
use tonic::{Code, Status};

use crate::Report;
use crate::report::Meter;

/// Different channels that the calls take in turn.
const PROBLEMS: u32 = 32;
const SLOTS: usize = 15;
const DEADLINE: Duration = Duration::from_secs(5);
/// Beyond this many calls in flight, a call is counted as not sent.
const IN_FLIGHT: u32 = 4096;

/// Requests with known answers.
pub struct Workload {
    problems: Vec<Problem>,
}

struct Problem {
    request: v1::ReconstructRequest,
    truth: Channel,
    /// The first answer and its NMSE. Later ones are usually the same bytes, and need no arithmetic.
    known: OnceLock<(Bytes, f64)>,
}

impl Workload {
    /// Feedback from the scenario's channels, on its `slots` or else 15, with pilots named by its seed.
    pub fn new(scenario: &Scenario) -> anyhow::Result<Self> {
        let (source, cell) = (Source::open(scenario.clone())?, &scenario.cell);
        let (file, slots) = (source.description(), cell.slots.unwrap_or(SLOTS));
        // A call is for one antenna.
        let layout = v1::CellLayout { ue_antennas: 0, ..layout_for(cell, &file).map_err(BadInput::wrap)? };
        let (array, subcarriers) = (layout.checked_array()?, layout.subcarriers as usize);
        let world = World::new(&source, &layout).map_err(|status| BadInput::wrap(status.message()))?;
        let design = csiloop_csi::parts::estimator(cell.estimator_name(), cell.goal())?.pilot_design();
        let book = PilotBook::draw(design, cell.seed, array, subcarriers, slots);

        let mut problems = Vec::new();
        for index in 0..PROBLEMS {
            let user = if file.users > 0 { index % file.users } else { index };
            let known = world.truth(&v1::GetTruthRequest { block: 0, users: vec![user] })?.users.remove(0);
            let (truth, mut stream) = (world.channel(user, 0)?, Stream::for_trial(cell.seed, index.into()));
            let mut feedback = truth.receive(book.slots());
            feedback.add_scaled(
                &Samples::from_fn(subcarriers, slots, |_, _| stream.gaussian()),
                (known.noise_power.sqrt() as f32).into(),
            );
            let request = v1::ReconstructRequest {
                array: layout.array.clone(),
                subcarriers: layout.subcarriers,
                slots: slots as u32,
                pilots: Some(Pilots::NamedPilots(v1::NamedPilots { seed: cell.seed, ..Default::default() })),
                feedback: samples::pack_grid(&feedback),
                noise_power: known.noise_power,
                estimator: v1::Estimator::from(cell.estimator).into(),
                estimator_name: cell.estimator_name().to_owned(),
                assumed_sparsity: cell.assumed_sparsity.unwrap_or(0) as u32,
                ..Default::default()
            };
            problems.extend((truth.energy() > 0.0).then(|| Problem {
                request,
                truth,
                known: OnceLock::new(),
            }));
        }
        if problems.is_empty() {
            Err(BadInput::wrap("no user of this scenario has a channel in block 0"))
        } else {
            Ok(Self { problems })
        }
    }

    /// The requests.
    pub fn requests(&self) -> impl Iterator<Item = &v1::ReconstructRequest> + Clone {
        self.problems.iter().map(|problem| &problem.request)
    }
}

impl Problem {
    fn score(&self, estimate: &v1::Estimate) -> Result<f64, Status> {
        if let Some((_, nmse)) = self.known.get().filter(|(bytes, _)| *bytes == estimate.channel) {
            return Ok(*nmse);
        }
        let channel: Channel = samples::unpack_grid(
            "the answer",
            &estimate.channel,
            self.truth.subcarriers(),
            self.truth.columns(),
        )
        .map_err(|malformed| Status::data_loss(malformed.0))?;
        let nmse = channel.nmse(&self.truth).expect("a problem has a channel");
        let _ = self.known.set((Bytes::copy_from_slice(&estimate.channel), nmse));
        Ok(nmse)
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Schedule {
    /// Calls per second, whatever the answers do.
    Rate(f64),
    /// A new call for each answer.
    InFlight(u32),
}

#[derive(Clone)]
pub(crate) struct Caller {
    client: EstimationClient<Connection>,
    workload: Arc<Workload>,
}

impl Caller {
    /// Makes one call, so that the connection stands and the server has drawn the pilots.
    pub async fn new(connector: &Connector, workload: Workload) -> anyhow::Result<Self> {
        let caller = Self {
            client: EstimationClient::new(connector.connection()).max_decoding_message_size(MESSAGE_BYTES),
            workload: Arc::new(workload),
        };
        match caller.call(0).await {
            Err(status) if status.code() != Code::ResourceExhausted => anyhow::bail!(
                "the base station at {} refuses the calls: {}",
                connector.address(),
                cause(&status)
            ),
            _ => Ok(caller),
        }
    }

    /// The NMSE of the answer, and whether it was called reliable.
    async fn call(&self, index: usize) -> Result<(f64, bool), Status> {
        let (problem, mut client) =
            (&self.workload.problems[index % self.workload.problems.len()], self.client.clone());
        let answer = tokio::time::timeout(DEADLINE, client.reconstruct(problem.request.clone())).await;
        let estimate =
            answer.unwrap_or_else(|_| Err(Status::deadline_exceeded("no answer within 5 s")))?.into_inner();
        Ok((problem.score(&estimate)?, estimate.reliable))
    }

    pub async fn run(&self, schedule: Schedule, duration: Duration, shutdown: &Shutdown) -> Report {
        let (start, meter) = (Instant::now(), Arc::new(Mutex::new(Meter::new())));
        let (limit, mut ticks) = match schedule {
            Schedule::Rate(rate) => (IN_FLIGHT, Some(ticks(start, rate, duration))),
            Schedule::InFlight(calls) => (calls, None),
        };
        let places = Arc::new(Semaphore::new(limit as usize));
        for index in 0.. {
            let next = async {
                match &mut ticks {
                    Some(ticks) => Some((ticks.recv().await?, places.clone().try_acquire_owned().ok())),
                    None => Some(places.clone().acquire_owned().await.ok())
                        .filter(|_| start.elapsed() < duration)
                        .map(|place| (Instant::now(), place)),
                }
            };
            let Some(Some((due, place))) = shutdown.run_until_cancelled(next).await else { break };
            let (caller, meter) = (self.clone(), meter.clone());
            tokio::spawn(async move {
                let result = if place.is_some() {
                    caller.call(index).await.map_err(|status| code_name(status.code()))
                } else {
                    Err("NOT_SENT".to_owned())
                };
                let mut meter = meter.lock().expect("no holder panics");
                match result {
                    Ok((nmse, reliable)) => {
                        meter.time(due.elapsed());
                        meter.score(nmse);
                        meter.report.estimates += 1;
                        meter.report.unreliable += u64::from(!reliable);
                    }
                    Err(status) => meter.fail(status, due.elapsed()),
                }
                drop(place);
            });
        }
        let _answered = places.acquire_many(limit).await;
        let elapsed = if shutdown.is_cancelled() { start.elapsed() } else { start.elapsed().max(duration) };
        let report = meter.lock().expect("no holder panics").finish(elapsed);
        let missed_deadlines =
            report.errors_by_status.get(&code_name(Code::DeadlineExceeded)).copied().unwrap_or(0);
        Report {
            rate: if let Schedule::Rate(rate) = schedule { Some(rate) } else { None },
            missed_deadlines,
            ..report
        }
    }
}

/// Each call's scheduled time, when it has come. A thread sleeps more exactly than the runtime's
/// timer, whose millisecond would count as latency.
fn ticks(start: Instant, rate: f64, duration: Duration) -> mpsc::Receiver<Instant> {
    let (sender, receiver) = mpsc::channel(IN_FLIGHT as usize);
    std::thread::spawn(move || {
        for due in (0u64..)
            .map(|call| start + Duration::from_secs_f64(call as f64 / rate))
            .take_while(|due| *due < start + duration)
        {
            std::thread::sleep(due.saturating_duration_since(Instant::now()));
            if sender.blocking_send(due).is_err() {
                break;
            }
        }
    });
    receiver
}
