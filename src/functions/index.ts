// The app's entry point. Loading these registers every function with whichever host is running.
import "./activities.js";
import "./orchestrators.js";
import "./routes.js";
