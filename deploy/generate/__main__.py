from pathlib import Path

from deploy.generate.files import generated_files

for name, text in generated_files().items():
    (Path(__file__).parents[2] / name).write_text(text, encoding="utf-8")
    print(name)
