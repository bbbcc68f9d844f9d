//! The service that forgets one teammate, or all.

use futures::StreamExt;
use r2r::QosProfile;
use r2r::mutual_localization::srv::Forget;
use tokio::sync::mpsc::Sender;
use tokio::sync::oneshot;

use super::worker::Event;

pub(super) fn serve(node: &mut r2r::Node, worker: Sender<Event>) -> r2r::Result<()> {
    let mut requests = node.create_service::<Forget::Service>("forget", QosProfile::default())?;
    tokio::spawn(async move {
        while let Some(request) = requests.next().await {
            let (reply, answer) = oneshot::channel();
            _ = worker.send(Event::Forget(request.message.name.clone(), reply)).await;
            let Ok(response) = answer.await else { continue };
            _ = request.respond(response);
        }
    });
    Ok(())
}
