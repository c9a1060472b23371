import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { inuk, project } from '../support/project.js';

export function tour(files) {
  return project({
    'app.js': readFileSync(join(import.meta.dirname, 'tour.js'), 'utf8'),
    ...files,
  });
}

/** Starts `inuk run`, and gives the job once it has printed its link. */
export function open(cwd, words, options) {
  const job = inuk(cwd, `run ${words}`, options);
  return new Promise((resolve, reject) => {
    job.child.stderr.on('data', (text) => {
      const [link] = /https?:\S+/.exec(text) ?? [];
      if (link) resolve({ job, link });
    });
    job.then(({ stderr }) => reject(new Error(`it ended first: ${stderr}`)));
  });
}

/** What a launcher has said besides the link. */
export const remarks = ({ stderr }) => stderr.replace(/^inuk: the job waits .*\n/m, '');
