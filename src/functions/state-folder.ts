/** For the command line, which opens the state folder when its embedded host starts and closes it when that stops. */
import { openStateFolder as open } from "../state/container.js";

/** A host without timers has no later chance to send notifications, so closing sends them, or calls `warn`. */
export async function openStateFolder(
  onDiskError: (message: string) => void,
  warn: (message: string) => void = () => {},
): Promise<() => Promise<void>> {
  const close = await open(onDiskError);
  return async () => {
    if (process.env.COSMOFERRY_NO_TIMERS === "true") {
      const { deliverBeforeExit } = await import("../service/notifications.js");
      // What cannot be read or saved now stays in the outbox.
      for (const message of await deliverBeforeExit().catch(() => [])) warn(message);
    }
    await close();
  };
}
