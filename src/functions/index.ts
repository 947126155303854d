// The app's entry point. Loading these registers every function with whichever host is running.
import "./memory.js";
import "./orchestrators.js";
import "./activities.js";
import "./scheduler.js";
import "./purge-histories.js";
import "./routes/jobs.js";
import "./routes/assessments.js";
import "./routes/reports.js";
import "./routes/schedules.js";
import "./routes/connections.js";
import "./routes/operations.js";
import "./routes/files.js";
